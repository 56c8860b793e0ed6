"""What is assumed where neither a file nor an option says. Light enough for `--help` to import."""

DEFAULT_RADIOS = 2
DEFAULT_CHANNELS = (36, 40, 44, 48, 149, 153, 157, 161, 165)  # 5 GHz, free of radar
DEFAULT_LINK_THRESHOLD_DBM = -75.0
