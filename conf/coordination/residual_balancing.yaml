# The single loop with its default rule named, for a comparison of rules.
_target_: gridchorus.SingleLoop
penalty_rule:
  _target_: gridchorus.ResidualBalancing
