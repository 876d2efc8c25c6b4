#include "..\KitOnly\value.h"
