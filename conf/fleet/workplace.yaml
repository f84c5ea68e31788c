kind: workplace
