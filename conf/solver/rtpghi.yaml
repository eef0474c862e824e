_target_: rephase.solvers.one_pass.rtpghi.RTPGHI
look_ahead: 1
tolerance: 1.0e-06
