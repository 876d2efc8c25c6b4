// On Windows this names the analyser's warnings, for pragmas that clang does not read.
#pragma once
