#include "base/code_spec.h"
