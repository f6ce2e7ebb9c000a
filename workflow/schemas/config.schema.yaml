$schema: https://json-schema.org/draft/2020-12/schema
description: The settings of the ivlab workflow. config/config.yaml has the defaults.

$defs:
  count: &count { type: integer, minimum: 2, maximum: 100000 }
  size: &size { type: integer, minimum: 4, maximum: 1000 }
  positive: &positive { type: number, exclusiveMinimum: 0 }
  tail: &tail { type: number, minimum: 0, exclusiveMaximum: 0.5 }
  list: &list { type: array, minItems: 1, uniqueItems: true }
  positives: &positives { <<: *list, items: *positive }
  section: &section { type: object, additionalProperties: false }
  range: &range { <<: *positives, minItems: 2, maxItems: 2 }
  correlation: &correlation { type: number, exclusiveMinimum: -1, exclusiveMaximum: 1 }
  rows: &rows { <<: *list, items: { type: integer, minimum: 50, maximum: 100000000 } }
  simulation:
    properties: &scale
      replications: { type: integer, minimum: 2 } # montecarlo/limits.py has the maximum
      chunk_size: { type: integer, minimum: 1 }

# Each paper's section is added from its file in papers/.
<<: *section
properties:
  seed: { type: integer, minimum: 0 }

  # Each is checked against simulation.schema.yaml.
  simulations: { type: [object, "null"] }

  engel_simulated:
    <<: *section
    properties:
      rows: { type: integer, minimum: 500, maximum: 100000000 }

  studies:
    type: object
    propertyNames: { pattern: "^[A-Za-z0-9_][A-Za-z0-9_-]*$", maxLength: 200 }
    additionalProperties:
      type: [object, "null"]
      additionalProperties: false
      required: ["y", x, z]
      if: { type: object }
      then: { oneOf: [required: [file], required: [dataset]], $comment: Give a file or a dataset. }
      properties:
        file: &text { type: string, minLength: 1 }
        dataset: { enum: [engel95, engel_simulated, angrist_evans, china_shock] }
        "y": *text
        x: *text
        z: &columns { type: [string, array], items: *text }
        controls: *columns
        vary_with: *columns
        absorb: *columns
        controls_at: { enum: [mean, zero] }
        weights: *text
        weights_type: { enum: [sampling, frequency] }
        clusters: *text
        truth: *text
        filter: *text
        read:
          <<: *section
          properties:
            sheet: *text
            header_row: { type: integer, minimum: 1 }
            delimiter: *text
            decimal: { enum: [".", ","] }
            encoding: *text
            missing: &cells { type: array, items: { type: [string, number] } }
            text: *cells
        settings: # each method checks the values itself
          <<: *section
          properties:
            penalized:
              type: object
              propertyNames: { enum: [seed] }
            spline:
              type: object
              propertyNames:
                enum:
                  [penalty, monotone, standardize, seed, folds, repeats, kernel]
            sieve:
              type: object
              propertyNames:
                enum:
                  [x_degree, x_segments, z_degree, z_segments, knots, seed, draws, basis]
            spectral:
              type: object
              propertyNames:
                enum:
                  [scheme, penalty, bandwidth, seed, iterations, candidates, standardize]
            two_step:
              type: object
              propertyNames:
                enum:
                  [intercept, penalty, z_size, x_size]
            sensitivity:
              type: object
              propertyNames:
                enum:
                  [curvature, curvature_scale, value_range, monotone, shape, x_size, z_size,
                   grid_size, trim, taus]
              properties: { taus: { <<: *list, items: *tail } }
            mte:
              type: object
              propertyNames:
                enum:
                  [propensity, m0, m1, ivlike, link, m0_shape, m1_shape, mte_shape, m0_range,
                   m1_range, mte_range, shapes_on, u_grid, method, loss, tolerance, tolerance_kind,
                   moment_scale, bootstrap, bootstrap_size, seed, equal]
              properties:
                propensity: &formula { type: [string, "null"] }
                m0: *formula
                m1: *formula
