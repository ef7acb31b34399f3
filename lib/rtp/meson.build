rtp = declare_dependency()
