$schema: https://json-schema.org/draft/2020-12/schema
description: The settings of the ivlab workflow. config/config.yaml has the defaults.

$defs:
  count: &count { type: integer, minimum: 2 }
  size: &size { type: integer, minimum: 4 }
  positive: &positive { type: number, exclusiveMinimum: 0 }
  tail: &tail { type: number, minimum: 0, exclusiveMaximum: 0.5 }
  list: &list { type: array, minItems: 1, uniqueItems: true }
  positives: &positives { <<: *list, items: *positive }
  section: &section { type: object, additionalProperties: false }

<<: *section
properties:
  seed: { type: integer, minimum: 0 }

  engel_simulated:
    <<: *section
    properties:
      rows: { type: integer, minimum: 500 }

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
