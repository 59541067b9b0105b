"""From a user's two equations and data to the rows and regressors of their likelihood.

Start at `read.read_joint_sample`. It chooses the rows for both equations at once, and then learns each margin from
them, by the steps of `hsd.dynamic.sample`.
"""
