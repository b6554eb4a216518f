/* Everything that windows.pyx dispatches to. Compiled once per SIMD target. */
#include "job.h"
#include "segments.h"
#include "simd/lanes.h"
#include "simd/log.h"
#include "simd/ball.h"
#include "cumulants/power_sums/rows.h"
#include "cumulants/power_sums/pairs.h"
#include "cumulants/power_sums/state.h"
#include "cumulants/power_sums/gates.h"
#include "cumulants/power_sums/report.h"
#include "cumulants/power_sums/evaluate.h"
#include "sums.h"
#include "tree.h"
#include "filter.h"
#include "roller.h"
#include "tables.h"
#include "estimates.h"
#include "growing.h"
#include "roll.h"

/* These short names must not reach the code that Cython generates. */
#undef ball
#undef tile
#undef pair
#undef state
#undef slot
#undef evaluator
#undef feed
#undef summer
#undef survey
#undef cover
#undef bounded
#undef entries
#undef filter
#undef roller
#undef prefix
