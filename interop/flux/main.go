// Prints what Flux makes of the object on standard input: by the healthCheckExprs that the argument
// gives as JSON, or with no argument, by its default rules.
package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"os"

	"github.com/fluxcd/cli-utils/pkg/kstatus/polling/engine"
	"github.com/fluxcd/cli-utils/pkg/kstatus/polling/statusreaders"
	"github.com/fluxcd/cli-utils/pkg/kstatus/status"
	"github.com/fluxcd/pkg/apis/kustomize"
	"github.com/fluxcd/pkg/runtime/cel"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"sigs.k8s.io/yaml"
)

func main() {
	var object unstructured.Unstructured
	check(object.UnmarshalJSON(must(io.ReadAll(os.Stdin))))

	// Neither reader uses its mapper or the cluster when it is handed the object.
	reader := statusreaders.NewGenericStatusReader(nil, status.Compute)
	if len(os.Args) > 1 {
		reader = readerOf(os.Args[1])
	}
	result := must(reader.ReadStatusForObject(context.Background(), nil, &object))
	check(result.Error)
	fmt.Println(result.Status)
}

func readerOf(expressions string) engine.StatusReader {
	var checks []kustomize.CustomHealthCheck
	check(yaml.UnmarshalStrict([]byte(expressions), &checks))
	return must(cel.NewStatusReader(checks))(nil)
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
