"""What the SDR, LP and SOCP relaxations share: the rows that they lift, and the reading of a solution."""
