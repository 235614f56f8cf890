package proxy

import (
	"context"
	"io"
	"log/slog"
	"net"
	"net/netip"

	"github.com/pgepal/pgepal/sqlmap/mapping"
)

type link struct {
	Client, Server net.Conn
	Parameters     map[string]string
	Address        netip.AddrPort
	Greeting       []byte
	Draining       <-chan struct{}
	Cancel         func()
}

// service relays bytes and enforces nothing.
type service struct{}

func newService(_ *mapping.Mapping, log *slog.Logger) (*service, error) {
	log.Warn("this build relays statements without enforcing the policy")
	return &service{}, nil
}

func (*service) Close() error { return nil }

func (*service) Run(ctx context.Context, l link) error {
	hangUp := func() { _, _ = l.Client.Close(), l.Server.Close() }
	defer context.AfterFunc(ctx, hangUp)()
	if _, err := l.Client.Write(l.Greeting); err != nil {
		return err
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		_, _ = io.Copy(l.Server, l.Client)
		hangUp()
	}()
	_, err := io.Copy(l.Client, l.Server)
	hangUp()
	<-done
	return err
}
