"""Messages in, posed frames out: decoding, stamps, poses and the choice of topics."""
