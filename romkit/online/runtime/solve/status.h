/* How a solve has ended. entries.py has the same list, and the export's model.h all but the last. */
#pragma once

/* NOT_FINITE is an iteration that did not converge because the residual has no value where it must go. */
enum { SOLVED, NOT_CONVERGED, NO_ROOT, NO_MEMORY, NOT_FORWARD, PAST_HORIZON, OTHER_STEP, NOT_FINITE };
