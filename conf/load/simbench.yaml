kind: simbench
