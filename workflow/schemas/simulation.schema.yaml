description: The key `simulations` of the config. docs/simulations.md explains it.
propertyNames:
  pattern: ^\w[\w-]*$
  maxLength: 200
  $comment: A simulation's name is that of a folder. Use up to 200 letters, digits, - and _.
additionalProperties:
  type: [object, "null"]
  additionalProperties: false
  required: [design, estimators, replications]
  properties:
    design: { type: string, minLength: 1 }
    grid: { type: [object, array, "null"], items: { type: object }, minItems: 1 }
    estimators:
      type: object
      additionalProperties:
        type: [object, "null"]
        properties:
          file: { type: string, minLength: 1 }
          function: { type: string, minLength: 1 }
          method: { type: string }
        dependentSchemas:
          method: # a method's columns are named by text, whereas a user's function may take anything
            properties:
              "y": &columns { type: [string, array, "null"], items: { type: string } }
              x: *columns
              z: *columns
              controls: *columns
              absorb: *columns
              weights: *columns
              clusters: *columns
    replications: { type: integer, minimum: 2 }
    chunk_size: { type: integer, minimum: 1 }
    runtime: { type: integer, minimum: 1, $comment: It is a whole number of minutes. }
    mem_mb: { type: integer, minimum: 1 }
    precision: { type: number, exclusiveMinimum: 0 }
    measures: { type: [array, "null"], items: { type: string, minLength: 1 }, minItems: 1, uniqueItems: true }
    level: { type: [number, "null"], exclusiveMinimum: 0, exclusiveMaximum: 1 }
    alpha:
      type: [number, array, "null"]
      exclusiveMinimum: 0
      exclusiveMaximum: 1
      items: { type: number, exclusiveMinimum: 0, exclusiveMaximum: 1 }
    reference: { type: [string, "null"], minLength: 1 }
    prepare: { type: [string, "null"], minLength: 1 }
    timeout: { type: [number, "null"], exclusiveMinimum: 0, $comment: It is a number of seconds. }
    depends: { type: [array, string, "null"], items: { type: string, minLength: 1 } }
    published:
      type: [object, "null"]
      additionalProperties: false
      required: [file, replications, decimals]
      properties:
        file: { type: string, minLength: 1 }
        replications: { type: integer, minimum: 2 }
        decimals: { type: integer, minimum: 0, maximum: 300 }
        read: # options of read_table, as in a study
          type: object
          additionalProperties: false
          properties:
            sheet: { type: string, minLength: 1 }
            header_row: { type: integer, minimum: 1 }
            delimiter: { type: string, minLength: 1 }
            decimal: { enum: [".", ","] }
            encoding: { type: string, minLength: 1 }
            missing: { type: array, items: { type: [string, number] } }
