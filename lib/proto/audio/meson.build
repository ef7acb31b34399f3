audio = declare_dependency(
  link_with: static_library('audio', 'clip.c', 'coding.c', 'frames.c', 'quality.c',
                            dependencies: [base, codecs, sndfile, samplerate]),
  dependencies: [base, codecs, sndfile, samplerate],
)
