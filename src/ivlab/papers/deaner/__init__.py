"""Deaner (2022): bounds on a structural curve when the instrument is slightly invalid.

The curve h is the share of food in a household's budget as a function of log expenditure, and the
instrument is log wages. The instrument's moment condition may fail by b, which is calibrated from
tau, and |h''| is at most c. The paper gives c no scale, so everything is computed on two: "raw", in
the units of log expenditure, and "unit", with log expenditure mapped to [0, 1].

`first_stage` feeds `bounds`; `horowitz` and `intervals` start from the data; `figures`, `scores`
and `findings` read their tables. `consistency` is a simulation of our own, and `theorems` a
population of our own.
"""
