package handshake

import (
	"crypto/tls"
	"fmt"
	"log/slog"
	"os"
	"sync"
)

// certificate is the key pair shown to clients. It follows its files.
type certificate struct {
	certFile, keyFile string

	mu                sync.Mutex
	pair              *tls.Certificate
	certSeen, keySeen os.FileInfo // at the last attempt to load them; nil for a missing file
}

// current returns the newest pair that could be loaded. A renewal replaces two files, one after the other, so a
// pair that does not match is no reason to turn clients away.
func (c *certificate) current(log *slog.Logger) *tls.Certificate {
	c.mu.Lock()
	defer c.mu.Unlock()
	if changed(c.certSeen, stat(c.certFile)) || changed(c.keySeen, stat(c.keyFile)) {
		if err := c.load(); err != nil {
			log.Warn("keeping the previous certificate", "error", err)
		} else {
			log.Info("loaded a new certificate", "file", c.certFile)
		}
	}
	return c.pair
}

func (c *certificate) reload() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.load()
}

func (c *certificate) load() error {
	// Looked at before they are read, so that a change in between is seen next time.
	c.certSeen, c.keySeen = stat(c.certFile), stat(c.keyFile)
	pair, err := tls.LoadX509KeyPair(c.certFile, c.keyFile)
	if err != nil {
		return fmt.Errorf("tls.cert (%s) and tls.key (%s) must be a certificate and its unencrypted key, in PEM: %w",
			c.certFile, c.keyFile, err)
	}
	c.pair = &pair
	return nil
}

func stat(file string) os.FileInfo {
	info, err := os.Stat(file)
	if err != nil {
		return nil
	}
	return info
}

func changed(before, now os.FileInfo) bool {
	if before == nil || now == nil {
		return before != now
	}
	return !os.SameFile(before, now) || !before.ModTime().Equal(now.ModTime()) || before.Size() != now.Size()
}
