kind: residential
