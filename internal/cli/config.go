package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"github.com/pgepal/pgepal/internal/problem"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

const (
	configFlag    = "config"
	defaultConfig = "deploymap.yaml"
)

// followsDemo lists the commands that only look, and so may look at a running demo when they are given no mapping.
var followsDemo = map[string]bool{"pgepal audit list": true, "pgepal audit verify": true, "pgepal audit replay": true, "pgepal check": true,
	"pgepal explain": true, "pgepal obligations list": true}

// loadMapping reads the mapping that a command is to use.
func loadMapping(cmd *cobra.Command) (*mapping.Mapping, error) {
	path, err := configPath(cmd)
	if err != nil {
		return nil, err
	}
	return mapping.Load(path)
}

func configPath(cmd *cobra.Command) (string, error) {
	flag := cmd.Flag(configFlag)
	if flag.Changed {
		if flag.Value.String() == "" {
			return "", usageError{errors.New("-c needs the name of a file")}
		}
		return flag.Value.String(), nil
	}
	_, err := os.Lstat(defaultConfig)
	missing := errors.Is(err, fs.ErrNotExist)
	if demo := runningDemo(); demo != "" && followsDemo[cmd.CommandPath()] {
		if missing || unusedShop() {
			cmd.PrintErrf("pgepal: using the running demo's mapping, %s; choose another with -c\n", demo)
			return demo, nil
		}
		cmd.PrintErrf("pgepal: using %s; for the running demo, add -c %s\n", defaultConfig, problem.ShellWord(demo))
	}
	if missing {
		return "", fmt.Errorf("there is no %s in this folder; name a mapping with -c FILE, or try 'pgepal demo'", defaultConfig)
	}
	return defaultConfig, nil
}

// unusedShop tells whether the mapping here is the repository's example, and has never been served.
// Any other mapping is somebody's own, and the demo must not answer in its place.
func unusedShop() bool {
	m, err := mapping.Load(defaultConfig)
	if err != nil || m.Policy.ID() != "shop-policy" {
		return false
	}
	_, err = os.Lstat(m.StateDir)
	return errors.Is(err, fs.ErrNotExist)
}
