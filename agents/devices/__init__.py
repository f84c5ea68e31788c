"""The device seam: what the loop needs from anything flexible, and the parts that devices share."""
