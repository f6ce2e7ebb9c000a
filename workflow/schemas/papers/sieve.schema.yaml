# One paper's section of the config. The anchors come from ../config.schema.yaml.
sieve:
  <<: *section
  properties:
    coverage:
      <<: *section
      properties:
        <<: *scale
        design:
          <<: *section
          properties:
            grid:
              <<: *section
              properties: { strength: { <<: *list, items: *correlation }, n: *rows }
            draws: { type: integer, minimum: 20, maximum: 100000 }
