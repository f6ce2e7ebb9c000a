# One paper's section of the config. The anchors come from ../config.schema.yaml.
escanciano:
  <<: *section
  properties:
    estimates: &escanciano_estimates
      <<: *section
      properties:
        <<: *scale
        design:
          <<: *section
          properties:
            grid:
              <<: *section
              properties: &escanciano_grid
                dgp: { <<: *list, items: { enum: [1, 2, 3] } }
                rho: { <<: *list, items: { type: number } }
                gamma: { <<: *list, items: *correlation }
                n: *rows
            z_size: *size
            x_size: *size
            gcv_range: *range
            gcv_points: *count
    power: *escanciano_estimates
    tuning:
      <<: *section
      properties:
        <<: *scale
        design:
          <<: *section
          properties:
            grid:
              <<: *section
              properties:
                <<: *escanciano_grid
                J: { <<: *list, items: *size }
                K_ratio: { <<: *list, items: { type: integer, minimum: 1, maximum: 100 } }
            penalties: { <<: *list, items: { type: number, minimum: 0 } }
