site:
  _target_: gridchorus.agents.site.Site
