name: case33bw
