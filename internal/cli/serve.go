package cli

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/pgepal/pgepal/proxy"
)

func newServeCommand() *cobra.Command {
	var verbose bool
	var format string
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the proxy",
		Long: `Run the proxy: accept PostgreSQL clients on the mapping's listen address, let its upstream authenticate
them, and hold their statements to the policy. It starts even if the database is down, and logs to standard error.

SIGTERM or SIGINT refuses new clients and lets open transactions finish, for up to limits.drain_timeout.
A second one ends the proxy at once. SIGHUP reads the mapping, the policy and the certificates again,
for open connections too. If a file has a mistake, what was in force stays.`,
		Example: `  pgepal serve
  pgepal serve -c /etc/pgepal/deploymap.yaml --log-format json`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			options := &slog.HandlerOptions{Level: slog.LevelInfo}
			if verbose {
				options.Level = slog.LevelDebug
			}
			switch format {
			case "text":
				return serve(cmd, slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), options)))
			case "json":
				return serve(cmd, slog.New(slog.NewJSONHandler(cmd.ErrOrStderr(), options)))
			}
			return usageError{fmt.Errorf("--log-format is text or json, not %q", format)}
		},
	}
	cmd.Flags().BoolVar(&verbose, "verbose", false, "also log connections that end or leave early")
	cmd.Flags().StringVar(&format, "log-format", "text", "the `format` of the log: text or json")
	_ = cmd.RegisterFlagCompletionFunc("log-format", cobra.FixedCompletions([]string{"text", "json"}, cobra.ShellCompDirectiveNoFileComp))
	return cmd
}

func serve(cmd *cobra.Command, log *slog.Logger) error {
	// Caught before anything slow, and for good: by default either signal ends the process.
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	signal.Ignore(syscall.SIGPIPE) // the log's reader may go away
	ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGTERM, syscall.SIGINT)
	defer stop()
	context.AfterFunc(ctx, stop) // so that a second signal has its default effect

	m, err := loadMapping(cmd)
	if err != nil {
		return err
	}
	for _, warning := range m.Warnings(time.Now()) {
		log.Warn(warning)
	}
	server, err := proxy.New(m, log)
	if err != nil {
		return err
	}
	address, err := server.Listen()
	if err != nil {
		return err
	}
	log.Info("listening", "address", address.String())

	ended := make(chan error)
	go func() { ended <- server.Serve(ctx) }()
	for {
		select {
		case err := <-ended:
			return err
		case <-hangups:
			reload(server, log)
		}
	}
}

// reload treats the certificates apart, so that a mistake in a policy does not hold up their renewal.
func reload(server *proxy.Server, log *slog.Logger) {
	if err := server.ReloadCertificates(); err != nil {
		log.Error("cannot reload the certificates, so the previous ones stay", "error", err)
	}
	if err := server.Reload(); err != nil {
		log.Error("cannot reload, so the previous mapping and policy stay in force", "error", err)
	}
}
