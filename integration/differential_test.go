package integration_test

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"
)

// PGEPAL_SEEDS=10000 go test ./integration -run RandomMessage plays more sequences.
func TestRandomMessageSequencesGetTheServersOwnReplies(t *testing.T) {
	t.Parallel()
	seeds, err := strconv.ParseUint(cmp.Or(os.Getenv("PGEPAL_SEEDS"), "60"), 10, 64)
	must(t, err)
	d := deploy(t, setup{SQL: differentialSchema, Mapping: "tables: {public.sink: none, other.products: none}"})
	failures := 0
	for seed := range seeds {
		if !t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			s := randomSequence(rand.New(rand.NewPCG(seed, 0)))
			if difference := s.compare(t, d, patience); difference != "" {
				s, difference = s.shrink(t, d, difference)
				t.Errorf("%s\nafter\n%s", difference, s)
			}
		}) {
			if failures++; failures == 5 {
				return
			}
		}
	}
}

// step is messages that stay together. The zero step is a pause: the client sends Flush, and waits for every reply.
type step []pgproto3.FrontendMessage

// sequence is played on a new connection. It changes nothing that another connection would see in a reply.
type sequence []step

// compare returns the first difference between the proxy's replies and the server's, if there is one.
func (s sequence) compare(t *testing.T, d *deployment, timeout time.Duration) string {
	t.Helper()
	s = append(slices.Clone(s), nil)
	// Only the server knows how many replies are due at a pause, so it is played the sequence up to each.
	due := map[int][]string{}
	for i, messages := range s {
		if messages == nil {
			// A play can come back cut short, so the server's replies count once two plays agree.
			due[i] = s[:i+1].playDirectly(t, d.Direct)
			for range 3 {
				again := s[:i+1].playDirectly(t, d.Direct)
				if slices.Equal(again, due[i]) {
					break
				}
				due[i] = again
			}
		}
	}
	proxied := d.Proxy.wire(t, "storefront", forOrders)
	defer proxied.Conn.Close()

	var got, want []string
	var err error
	for i, messages := range s {
		if messages != nil {
			for _, message := range messages {
				proxied.Send(message)
			}
			continue
		}
		want = due[i]
		proxied.Send(&pgproto3.Flush{})
		if err = errors.Join(proxied.Conn.SetDeadline(time.Now().Add(timeout)), proxied.Flush()); err == nil {
			got, err = readReplies(proxied, got, want)
		}
		if err != nil || !slices.Equal(got, want) {
			break
		}
	}
	if err == nil && slices.Equal(got, want) {
		got, err = finish(proxied, got)
	}
	if i := firstDifference(got, want); i >= 0 || err != nil {
		i = max(i, 0)
		return fmt.Sprintf("reply %d, after %q\nthrough the proxy: %q (%v)\ndirectly:          %q",
			i+1, want[max(i-3, 0):i], got[i:], err, want[i:min(i+3, len(want))])
	}
	return ""
}

func (s sequence) playDirectly(t *testing.T, e endpoint) []string {
	t.Helper()
	w := e.wire(t, "storefront", forOrders)
	defer w.Conn.Close()
	for _, messages := range s {
		if messages == nil {
			w.Send(&pgproto3.Flush{})
		}
		for _, message := range messages {
			w.Send(asTheServerWouldDeny(message))
		}
	}
	replies, err := finish(w, nil)
	must(t, err)
	return replies
}

// readReplies reads until replies is as long as want, or differs from it.
func readReplies(w *wire, replies, want []string) ([]string, error) {
	for len(replies) < len(want) && slices.Equal(replies, want[:len(replies)]) {
		message, err := w.Receive()
		if err != nil {
			return replies, err
		}
		replies = append(replies, describeReply(message))
	}
	return replies, nil
}

// finish sends Terminate and reads the remaining replies.
func finish(w *wire, replies []string) ([]string, error) {
	w.Send(&pgproto3.Terminate{})
	err := w.Flush()
	for err == nil {
		var message pgproto3.BackendMessage
		if message, err = w.Receive(); err == nil {
			replies = append(replies, describeReply(message))
		}
	}
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return replies, nil
	}
	return replies, err
}

// describeReply leaves out what differs between any two connections, and the wording of errors about names.
func describeReply(message pgproto3.BackendMessage) string {
	switch m := message.(type) {
	case *pgproto3.ErrorResponse:
		switch {
		case m.Code == "42501":
			return "denied"
		case strings.HasPrefix(m.Code, "42"):
			return fmt.Sprintf("%s %s at %d", m.Severity, m.Code, m.Position)
		}
		return fmt.Sprintf("%s %s at %d: %s", m.Severity, m.Code, m.Position, m.Message)
	case *pgproto3.NoticeResponse:
		return m.Severity + " " + m.Message
	case *pgproto3.RowDescription:
		for i := range m.Fields {
			m.Fields[i].TableOID = min(m.Fields[i].TableOID, 1) // temporary tables
		}
	}
	return describe(message)
}

func describe(message pgproto3.Message) string {
	return strings.NewReplacer(`"Type":`, "", `"`, "").Replace(string(surely(json.Marshal(message))))
}

// shrink drops every step that the sequence does not need in order to fail.
func (s sequence) shrink(t *testing.T, d *deployment, difference string) (sequence, string) {
	t.Helper()
	for i := len(s) - 1; i >= 0; i-- {
		shorter := slices.Delete(slices.Clone(s), i, i+1)
		if still := shorter.compare(t, d, 2*time.Second); still != "" {
			s, difference = shorter, still
		}
	}
	return s, difference
}

func (s sequence) String() string {
	var text strings.Builder
	for _, messages := range s {
		if messages == nil {
			text.WriteString("  Flush, and wait\n")
		}
		for _, message := range messages {
			fmt.Fprintf(&text, "  %s\n", describe(message))
		}
	}
	return text.String()
}
