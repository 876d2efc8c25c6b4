// On Windows this marks unsafe string functions as deprecated. It has no effect here.
#pragma once
