package duties

import (
	"bytes"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/pgepal/pgepal/internal/schema"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

const webhookTimeout = 10 * time.Second

// cause is what a duty keeps of the statement or the violation that gave rise to it.
type cause struct {
	Reference    string   `json:"reference,omitempty"`
	Login        string   `json:"login,omitempty"`
	UserCategory string   `json:"user_category,omitempty"`
	Ruling       string   `json:"ruling,omitempty"`
	Tables       []string `json:"tables,omitempty"`
	// Attributes are the auditable ones of the statement's record, such as a stated reason.
	Attributes map[string][]string `json:"attributes,omitempty"`
	Late       string              `json:"late,omitempty"` // the obligation that was not met in time
}

// notification is the body of a webhook.
type notification struct {
	ID          string              `json:"id"`
	Obligation  string              `json:"obligation"`
	Parameters  map[string][]string `json:"parameters,omitempty"`
	Rule        string              `json:"rule"`
	On          string              `json:"on"`
	Op          mapping.Op          `json:"op,omitempty"`
	Purposes    []string            `json:"purposes"`
	Categories  []string            `json:"categories"`
	Table       string              `json:"table,omitempty"`
	SubjectKind string              `json:"subject_kind,omitempty"`
	Subjects    []string            `json:"subjects,omitempty"`
	Time        time.Time           `json:"time"`
	Due         time.Time           `json:"due"`
	cause
}

// noAnswer is a failure to reach the receiver at all.
type noAnswer struct{ error }

func newWebhookClient() *http.Client {
	return &http.Client{
		Transport: http.DefaultTransport.(*http.Transport).Clone(),
		Timeout:   webhookTimeout,
		// The subjects go to the mapping's URL and nowhere else.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

// Secret returns the key that signs the webhooks of obligations without a secret of their own.
func (s *Store) Secret(ctx context.Context) (string, error) { return readSecret(ctx, s.pool) }

func readSecret(ctx context.Context, db schema.Querier) (secret string, err error) {
	err = db.QueryRow(ctx, "SELECT value FROM pgepal.secrets WHERE name = 'webhook'").Scan(&secret)
	return secret, err
}

// sign follows the Standard Webhooks scheme, in which whsec_ marks a key in base 64.
func sign(secret, id, timestamp string, body []byte) string {
	key := []byte(secret)
	if encoded, marked := strings.CutPrefix(secret, "whsec_"); marked {
		if decoded, err := base64.StdEncoding.DecodeString(encoded); err == nil {
			key = decoded
		}
	}
	mac := hmac.New(sha256.New, key)
	mac.Write([]byte(id + "." + timestamp + "."))
	mac.Write(body)
	return "v1," + base64.StdEncoding.EncodeToString(mac.Sum(nil))
}

// post sends a notification once. Its errors do not quote the URL, which often holds a token.
func (s *Store) post(ctx context.Context, db schema.Querier, terms schema.Terms, n notification) (err error) {
	entry := s.m.Obligations[terms.Obligation]
	if entry == nil || entry.URL == "" {
		return fmt.Errorf("the mapping no longer gives the obligation %q a url; give it one", terms.Obligation)
	}
	secret := entry.Secret
	if secret == "" {
		if secret, err = readSecret(ctx, db); err != nil {
			return err
		}
	}
	n.Obligation, n.Parameters, n.Rule, n.On, n.Op = terms.Obligation, terms.Parameters, terms.Rule, terms.On, terms.Op
	n.Purposes, n.Categories = append([]string{}, terms.Purposes...), append([]string{}, terms.Categories...)
	n.Time, n.Due = n.Time.UTC(), n.Due.UTC()
	body, err := json.Marshal(n)
	if err != nil {
		return err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, entry.URL, bytes.NewReader(body))
	if err != nil {
		return errors.New("the obligation's url is not valid")
	}
	timestamp := strconv.FormatInt(time.Now().Unix(), 10)
	request.Header = http.Header{
		"Content-Type": {"application/json"}, "User-Agent": {"pgepal"}, "Idempotency-Key": {n.ID},
		"Webhook-Id": {n.ID}, "Webhook-Timestamp": {timestamp}, "Webhook-Signature": {sign(secret, n.ID, timestamp, body)},
	}
	response, err := s.http.Do(request)
	if quoting, ok := errors.AsType[*url.Error](err); ok {
		err = quoting.Err
	}
	if err != nil {
		return noAnswer{fmt.Errorf("the webhook did not answer: %w", err)}
	}
	defer response.Body.Close()
	_, _ = io.CopyN(io.Discard, response.Body, 64<<10) // so that the connection can be used again
	if response.StatusCode/100 != 2 {
		return fmt.Errorf("the webhook answered with status %d", response.StatusCode)
	}
	return nil
}
