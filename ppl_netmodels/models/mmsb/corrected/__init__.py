"""Degree correction for the MMSB and the MMESBM (Ball, Karrer and Newman, 2011; Zhou, 2015)."""
