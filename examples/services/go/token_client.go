package keywheel

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"strings"
	"sync"
	"time"
)

const (
	renewAfter   = 0.8 // of a token's life
	retryAfter   = time.Second
	fetchTimeout = 10 * time.Second
)

// TokenClient gets tokens from a Keywheel issuer with the pod's ServiceAccount, and caches them.
// It also has the issuer sign claims. Make one for each scope. It is safe for concurrent use.
type TokenClient struct {
	Issuer           string
	ClientID         string
	AccountTokenFile string
	Scope            string // If empty, all of the client's scopes.
	CAFile           string // If empty, the system's CAs.

	mu                 sync.Mutex
	token              string
	expiresAt, renewAt time.Time
	renewal            chan struct{} // Closed when the request in flight ends, and nil if there is none.
	failure            error
}

type tokenReply struct {
	AccessToken string `json:"access_token"`
	ExpiresIn   int    `json:"expires_in"`
}

// Token returns a token that has not expired. Call it for every request.
func (c *TokenClient) Token() (string, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	if c.renewal == nil && !now.Before(c.renewAt) {
		c.renewal = make(chan struct{})
		go c.renew()
	}
	if now.Before(c.expiresAt) {
		return c.token, nil
	}
	// Only a caller with no valid token waits for the issuer.
	if renewal := c.renewal; renewal != nil {
		c.mu.Unlock()
		<-renewal
		c.mu.Lock()
	}
	if c.failure != nil {
		return "", c.failure
	}
	return c.token, nil
}

// Discard drops a token that a service answered with 401, as it will once the token's key is revoked.
func (c *TokenClient) Discard(token string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if token == c.token && !c.expiresAt.IsZero() {
		c.expiresAt, c.renewAt = time.Time{}, time.Time{}
	}
}

// Sign has the issuer sign a user's claims. The client needs `sign` in its TokenIssuer.
func (c *TokenClient) Sign(claims map[string]any, lifetime time.Duration) (string, error) {
	text, err := json.Marshal(claims)
	if err != nil {
		return "", fmt.Errorf("cannot write the claims as JSON: %w", err)
	}
	seconds := strconv.Itoa(int(lifetime.Seconds()))
	body, err := c.post("/sign", url.Values{"claims": {string(text)}, "expires_in": {seconds}})
	if err != nil {
		return "", fmt.Errorf("cannot have %s sign: %w", c.Issuer, err)
	}
	var reply struct {
		Token string `json:"token"`
	}
	if json.Unmarshal(body, &reply) != nil || reply.Token == "" {
		return "", fmt.Errorf("cannot have %s sign: its reply holds no token", c.Issuer)
	}
	return reply.Token, nil
}

func (c *TokenClient) renew() {
	askedAt := time.Now()
	reply, err := c.fetch()
	c.mu.Lock()
	defer c.mu.Unlock()
	close(c.renewal)
	c.renewal = nil
	if err != nil {
		c.failure = fmt.Errorf("cannot get a token from %s: %w", c.Issuer, err)
		c.renewAt = time.Now().Add(retryAfter)
		slog.Warn(c.failure.Error())
		return
	}
	life := time.Duration(reply.ExpiresIn-1) * time.Second // exp is rounded down to a whole second
	c.token, c.failure = reply.AccessToken, nil
	c.expiresAt, c.renewAt = askedAt.Add(life), askedAt.Add(time.Duration(float64(life)*renewAfter))
}

func (c *TokenClient) fetch() (*tokenReply, error) {
	body, err := c.post("/token", url.Values{"grant_type": {"client_credentials"}, "scope": {c.Scope}})
	if err != nil {
		return nil, err
	}
	var reply tokenReply
	if json.Unmarshal(body, &reply) != nil || reply.AccessToken == "" || reply.ExpiresIn <= 0 {
		return nil, errors.New("its reply holds no token")
	}
	return &reply, nil
}

func (c *TokenClient) post(path string, form url.Values) ([]byte, error) {
	// Read each time, since the kubelet replaces it.
	assertion, err := os.ReadFile(c.AccountTokenFile)
	if err != nil {
		return nil, err
	}
	client, err := c.httpClient()
	if err != nil {
		return nil, err
	}
	form.Set("client_id", c.ClientID)
	form.Set("client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-bearer")
	form.Set("client_assertion", strings.TrimSpace(string(assertion)))
	response, err := client.PostForm(c.Issuer+path, form)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		return nil, err
	}
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("it answered %d %.200s", response.StatusCode, body)
	}
	return body, nil
}

func (c *TokenClient) httpClient() (*http.Client, error) {
	var roots *x509.CertPool
	if c.CAFile != "" {
		pem, err := os.ReadFile(c.CAFile)
		if err != nil {
			return nil, err
		}
		roots = x509.NewCertPool()
		roots.AppendCertsFromPEM(pem)
	}
	return &http.Client{
		Timeout:   fetchTimeout,
		Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, DisableKeepAlives: true},
		// A redirect would hand the ServiceAccount's token to another server.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}, nil
}
