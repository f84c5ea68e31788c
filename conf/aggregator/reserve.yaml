reserve:
  _target_: gridchorus.agents.reserve.Reserve
