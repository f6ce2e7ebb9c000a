# About a twentieth of the replications, through the same rules: `make quick`.

deaner:
  consistency: { replications: 4 }

escanciano:
  estimates: { replications: 250 }
  tuning: { replications: 250 }
  power: { replications: 50 }

beyhum:
  table1: { replications: 100 }
  as_printed: { replications: 20 }
  consistency: { replications: 4 }
  engel: { splits: 10 }

mogstad:
  consistency: { replications: 5 }
  coverage: { replications: 10 }
  census: { bootstrap: 20 }

babii:
  table1: { replications: 250 }
  schemes: { replications: 25 }
  rules: { replications: 5 }
  diameter: { replications: 10 }
  limit: { replications: 100 }
  convergence: { replications: 4 }
  irrelevant: { replications: 50 }

sieve:
  coverage: { replications: 10 }
