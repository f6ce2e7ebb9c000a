# Third-party data. None of it is part of this repository: a run fetches each file into data/raw/
# and verifies its checksum. A `wheel` holds the same table, for machines that reach only a package
# index.
engel95:
  file: Engel95.rda
  addresses:
    - https://raw.githubusercontent.com/JeffreyRacine/R-Package-np/823be4bd13780a87e195220656f7752ef379c110/data/Engel95.rda
    - https://raw.githubusercontent.com/JeffreyRacine/npiv/79b2c02ddb26c8e21105e2743e37136952f334b5/data/Engel95.rda
  sha256: dd0363e9d333668d9df184b5ce1176c92e9880379fbb437d5b261c5b7ffd23c2
  credit: >-
    1,655 households of the 1995 British Family Expenditure Survey, as selected by Blundell, Chen
    and Kristensen (2007) and distributed in the R package np.
  citation: >-
    Blundell, Richard, Xiaohong Chen and Dennis Kristensen (2007). Engel95 [data set], from
    "Semi-Nonparametric IV Estimation of Shape-Invariant Engel Curves", Econometrica 75(6),
    1613-1669. Distributed by Jeffrey S. Racine and Tristen Hayfield in the R package np.
  licence: GPL, as part of np
  wheel: # within 5e-15 of the original
    requirement: moderndid==0.2.0
    member: moderndid/core/datasets/engel.pkl.gz
    sha256: 2fe135e8b263363d34d6746d072a20eb314084a315fb111c3427744b1be82b22
angrist_evans:
  file: AE.rda
  addresses:
    - https://raw.githubusercontent.com/jkcshea/ivmte/5265ecdda035250969e63426205a34830cc83af7/data/AE.rda
  sha256: 9a6c849a635200b4debde388cb18f075c4ecdd8883727c50cb48af89d484f63b
  credit: >-
    209,133 mothers, derived from Angrist and Evans (1998) and distributed in the R package ivmte.
  citation: >-
    Angrist, Joshua D. and William N. Evans (1998). AE [data set], derived from "Children and Their
    Parents' Labor Supply: Evidence from Exogenous Variation in Family Size", American Economic
    Review 88(3), 450-477. Distributed by Joshua Shea and Alexander Torgovitsky in the R package
    ivmte.
  licence: GPL-2 or GPL-3, as part of ivmte
  wheel:
    requirement: pymte==1.0.2
    member: pymte/data/ae.csv.gz
    sha256: 8c676089e1a7cdd1aa11e85e2c2569e780367b82a91d4983e992fbd4d81c191d
china_shock:
  file: ADH.rda
  addresses:
    - https://raw.githubusercontent.com/kolesarm/ShiftShareSE/e3a2d81677e52496ba95f37c00bb4fcb501b962a/data/ADH.rda
  sha256: 53fb767413c02c1cbafb4e02dc4253c4d1ebf86959e178feeb050824012eb51e
  credit: >-
    722 US commuting zones in two decades, from Autor, Dorn and Hanson (2013), as distributed in the
    R package ShiftShareSE.
  citation: >-
    Autor, David H., David Dorn and Gordon H. Hanson (2013). ADH [data set], from "The China
    Syndrome: Local Labor Market Effects of Import Competition in the United States", American
    Economic Review 103(6), 2121-2168. Distributed by Michal Kolesár in the R package ShiftShareSE.
  licence: GPL-3, as part of ShiftShareSE
ivmte_simulated:
  file: ivmteSimData.rda
  addresses:
    - https://raw.githubusercontent.com/jkcshea/ivmte/5265ecdda035250969e63426205a34830cc83af7/data/ivmteSimData.rda
  sha256: bd345b1d546dcb265104ffcf8d19f6a8b65a5f49034e67b8b6b8218ebda156cd
  credit: 5,000 simulated rows distributed in the R package ivmte.
  citation: >-
    Shea, Joshua and Alexander Torgovitsky. ivmteSimData [data set]. Distributed in the R package
    ivmte.
  licence: GPL-2 or GPL-3, as part of ivmte
  wheel:
    requirement: pymte==1.0.2
    member: pymte/data/ivmte_sim_data.csv.gz
    sha256: 86a495e3cffc8605e495a162527011af874addd0b3a500b8551ff46b91a4da72
