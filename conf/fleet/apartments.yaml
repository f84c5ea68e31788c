kind: apartments
