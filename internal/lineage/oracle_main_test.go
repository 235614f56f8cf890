package lineage

import (
	"os"
	"testing"

	"github.com/pgepal/pgepal/internal/pgtest"
)

func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }
