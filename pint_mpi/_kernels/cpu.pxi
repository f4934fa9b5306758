# Which of the versions that setup.py builds this CPU can run.

cdef extern from *:
    """
    #if defined(__x86_64__) && defined(__linux__)
    #define HAS_FEATURE(name) __builtin_cpu_supports(name)
    #else
    #define HAS_FEATURE(name) 0
    #endif
    #define HAS_AVX2 (HAS_FEATURE("avx2") && HAS_FEATURE("fma"))
    #define HAS_AVX512 (HAS_FEATURE("avx512f") && HAS_FEATURE("avx512dq") && HAS_FEATURE("avx512vl"))
    """
    bint HAS_AVX2, HAS_AVX512


def quicker_versions():
    """The quickest comes first."""
    if not HAS_AVX2:
        return []
    return ["avx512", "avx2"] if HAS_AVX512 else ["avx2"]
