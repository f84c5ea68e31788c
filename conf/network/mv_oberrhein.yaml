name: mv_oberrhein
