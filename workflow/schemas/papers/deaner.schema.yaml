# One paper's section of the config. The anchors come from ../config.schema.yaml.
deaner:
  <<: *section
  properties:
    x_points: *count
    first_stage:
      <<: *section
      properties: { x_size: *size, z_size: *size, z_points: *count, trim: *tail }
    envelopes:
      <<: *section
      properties:
        taus: { <<: *list, items: *tail }
        curvatures: *positives
    breakdown:
      <<: *section
      properties: { curvatures: *positives }
    horowitz:
      <<: *section
      properties:
        size: *size
        ridge: { type: number, minimum: 0 }
    consistency:
      <<: *section
      properties:
        <<: *scale
        design:
          <<: *section
          properties:
            grid: { <<: *section, properties: { n: *rows } }
