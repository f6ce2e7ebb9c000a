# One paper's section of the config. The anchors come from ../config.schema.yaml.
beyhum:
  <<: *section
  properties:
    table1: &beyhum_simulation
      <<: *section
      properties:
        <<: *scale
        design:
          <<: *section
          properties:
            grid:
              <<: *section
              properties:
                correlations:
                  <<: *list
                  items:
                    <<: *section
                    required: [rho_wz, rho_ev]
                    properties: { rho_wz: *correlation, rho_ev: *correlation }
                n: *rows
    as_printed: *beyhum_simulation
    consistency:
      <<: *section
      properties:
        <<: *scale
        design:
          <<: *section
          properties:
            grid: { <<: *section, properties: { controls: { <<: *list, items: { enum: [0, 1] } }, n: *rows } }
    engel:
      <<: *section
      properties: { splits: *count, repeats: { <<: *list, items: { type: integer, minimum: 1, maximum: 1000 } } }
