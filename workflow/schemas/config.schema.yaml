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
  range: &range { <<: *positives, minItems: 2, maxItems: 2 }
  correlation: &correlation { type: number, exclusiveMinimum: -1, exclusiveMaximum: 1 }
  rows: &rows { <<: *list, items: { type: integer, minimum: 50 } }
  simulation:
    properties: &scale
      replications: *count
      chunk_size: { type: integer, minimum: 1 }

<<: *section
properties:
  seed: { type: integer, minimum: 0 }

  # Each is checked against simulation.schema.yaml.
  simulations: { type: [object, "null"] }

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
      consistency:
        <<: *section
        properties:
          <<: *scale
          design:
            <<: *section
            properties:
              grid: { <<: *section, properties: { n: *rows } }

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
                  K_ratio: { <<: *list, items: { type: integer, minimum: 1 } }
              penalties: { <<: *list, items: { type: number, minimum: 0 } }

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
        properties: { splits: *count, repeats: { <<: *list, items: { type: integer, minimum: 1 } } }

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

  babii:
    <<: *section
    properties:
      table1:
        <<: *section
        properties:
          <<: *scale
          design:
            <<: *section
            properties:
              grid:
                <<: *section
                properties:
                  n: *rows
                  J0: &terms { <<: *list, items: { enum: ["1", "2", "3", inf] } }
              bandwidth: &bandwidth { type: number, minimum: 0.01, exclusiveMaximum: 1 }
              penalty: *positive
      schemes:
        <<: *section
        properties:
          <<: *scale
          design:
            <<: *section
            properties:
              grid:
                <<: *section
                properties:
                  n: *rows
                  J0: *terms
                  scheme: { <<: *list, items: { enum: [tikhonov, iterated_tikhonov, cutoff, landweber] } }
              bandwidth: *bandwidth
      rules:
        <<: *section
        properties:
          <<: *scale
          design:
            <<: *section
            properties:
              grid:
                <<: *section
                properties:
                  n: *rows
                  curve: { <<: *list, items: { enum: [sine, quadratic, line, weak] } }
      diameter:
        <<: *section
        properties:
          <<: *scale
          design:
            <<: *section
            properties:
              grid:
                <<: *section
                properties:
                  n: *rows
                  J0: *terms
                  slope: *positives
              bandwidth: *bandwidth
      limit:
        <<: *section
        properties:
          <<: *scale
          design:
            <<: *section
            properties:
              grid:
                <<: *section
                properties:
                  n: *rows
                  strength: { <<: *list, items: { type: number, minimum: 0 } }
              penalty: *positive
      convergence:
        <<: *section
        properties:
          <<: *scale
          design:
            <<: *section
            properties:
              grid: { <<: *section, properties: { J0: *terms, n: *rows } }
              bandwidth: *bandwidth
              penalty: *positive
      irrelevant:
        <<: *section
        properties:
          <<: *scale
          design:
            <<: *section
            properties:
              grid: { <<: *section, properties: { n: *rows } }
              bandwidth: *bandwidth
              penalty: *positive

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
              draws: { type: integer, minimum: 20 }

  studies:
    type: object
    propertyNames: { pattern: "^[A-Za-z0-9_][A-Za-z0-9_-]*$" }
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
        absorb: *columns
        controls_at: { enum: [mean, zero] }
        weights: *text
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
                  [penalty, monotone, standardize, seed, folds, repeats]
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
                  [curvature, curvature_scale, value_range, monotone, x_size, z_size, grid_size,
                   trim, taus]
              properties: { taus: { <<: *list, items: *tail } }
            mte:
              type: object
              propertyNames:
                enum:
                  [propensity, m0, m1, ivlike, link, m0_shape, m1_shape, mte_shape, m0_range,
                   m1_range, mte_range, shapes_on, u_grid, method, loss, tolerance, tolerance_kind,
                   moment_scale, bootstrap, bootstrap_size, seed, equal]
