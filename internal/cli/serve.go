package cli

import (
	"context"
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
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the proxy",
		Long: `Run the proxy: accept PostgreSQL clients on the mapping's listen address, let its upstream authenticate
them, and hold their statements to the policy. It starts even if the database is down, and logs to standard error.

SIGTERM or SIGINT refuses new clients and lets open transactions finish, for up to limits.drain_timeout.
A second one ends the proxy at once. SIGHUP reads the certificates again.`,
		Example: `  pgepal serve
  pgepal serve -c /etc/pgepal/deploymap.yaml --verbose`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			options := &slog.HandlerOptions{Level: slog.LevelInfo}
			if verbose {
				options.Level = slog.LevelDebug
			}
			return serve(cmd, slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), options)))
		},
	}
	cmd.Flags().BoolVar(&verbose, "verbose", false, "also log connections that end or leave early")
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
			if err := server.ReloadCertificates(); err != nil {
				log.Error("cannot reload the certificates, so the previous ones stay", "error", err)
			} else {
				log.Info("reloaded the certificates; a change to the policy or the mapping needs a restart")
			}
		}
	}
}
