"""Changes in a series of snapshots of one network, whose nodes keep their names.

With shared names the matching is the identity, and the rows of its mismatch AP − PB say how much each node changed.
`deviations` weighs that against the node's own habits, `renaming` asks whether another matching explains it, and
`detection` decides which snapshots are unusual.
"""
