# filled in with the config
