site:
  _target_: gridchorus.Site
