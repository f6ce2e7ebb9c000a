"""Penalized IV: a curve as the average of posterior means over smoothness priors."""
