/* How a solve has ended. entries.py and the export's model.h have the same list. */
#pragma once

enum { SOLVED, NOT_CONVERGED, NO_ROOT, NO_MEMORY, NOT_FORWARD, PAST_HORIZON, OTHER_STEP };
