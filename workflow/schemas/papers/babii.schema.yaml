# One paper's section of the config. The anchors come from ../config.schema.yaml.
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
