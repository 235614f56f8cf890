// Pgepal is a PostgreSQL proxy that enforces an EPAL privacy policy. Run `pgepal --help` for its commands.
package main

import (
	"os"

	"github.com/pgepal/pgepal/internal/cli"
)

func main() {
	os.Exit(cli.Main(os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}
