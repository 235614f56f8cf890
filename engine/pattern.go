package engine

import (
	"regexp"

	"github.com/pgepal/pgepal/engine/internal/xsd"
)

// Pattern compiles the first argument of regexp-string-match as the engine does. The result's String is the same
// pattern in Go's syntax, from which a translator can write it in another.
func Pattern(text string) (*regexp.Regexp, error) { return xsd.CompilePattern(text) }
