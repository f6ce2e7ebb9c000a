# One paper's section of the config. The anchors come from ../config.schema.yaml.
mogstad:
  <<: *section
  properties:
    consistency:
      <<: *section
      properties:
        <<: *scale
        design:
          <<: *section
          properties:
            grid:
              <<: *section
              properties:
                figure: &mogstad_figures { <<: *list, items: { enum: [2, 3, 4, 5, 6, 7] } }
                kappa: { <<: *list, items: { type: number, minimum: 0 } }
                n: *rows
    coverage:
      <<: *section
      properties:
        <<: *scale
        design:
          <<: *section
          properties:
            grid: { <<: *section, properties: { figure: *mogstad_figures, n: *rows } }
            bootstrap: *count
            level: &level { <<: *positive, exclusiveMaximum: 1 }
    census: { <<: *section, properties: { bootstrap: *count } }
