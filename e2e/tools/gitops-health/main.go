// Judges objects as Flux and Argo CD do, each with the library that it uses itself.
//
//	gitops-health ARGOCD_CM_FILE < objects.json > judgements.json
package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"

	"github.com/fluxcd/cli-utils/pkg/kstatus/status"
	lua "github.com/yuin/gopher-lua"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"sigs.k8s.io/yaml"
)

type health struct {
	Status  string `json:"status"`
	Message string `json:"message"`
}

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "error:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	if len(args) != 1 {
		return fmt.Errorf("usage: gitops-health ARGOCD_CM_FILE")
	}
	file, err := os.ReadFile(args[0])
	if err != nil {
		return err
	}
	var config struct{ Data map[string]string }
	if err := yaml.UnmarshalStrict(file, &config); err != nil {
		return err
	}
	in, out := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)
	for {
		var object unstructured.Unstructured
		if err := in.Decode(&object); err == io.EOF {
			return nil
		} else if err != nil {
			return err
		}
		flux, err := status.Compute(&object)
		if err != nil {
			return err
		}
		argo, err := argoHealth(config.Data, &object)
		if err != nil {
			return err
		}
		judged := map[string]health{"flux": {flux.Status.String(), flux.Message}, "argo": argo}
		if err := out.Encode(judged); err != nil {
			return err
		}
	}
}

func argoHealth(config map[string]string, object *unstructured.Unstructured) (health, error) {
	kind := object.GroupVersionKind()
	key := fmt.Sprintf("resource.customizations.health.%s_%s", kind.Group, kind.Kind)
	// Argo CD gives a script from its ConfigMap few of the standard libraries.
	vm := lua.NewState(lua.Options{SkipOpenLibs: true})
	defer vm.Close()
	lua.OpenBase(vm)
	vm.SetTop(0)
	vm.SetGlobal("obj", toLua(vm, object.Object))
	if err := vm.DoString(config[key]); err != nil {
		return health{}, err
	}
	table, ok := vm.Get(-1).(*lua.LTable)
	if !ok {
		return health{}, fmt.Errorf("%s is missing, or returns no table", key)
	}
	field := func(name string) string { return lua.LVAsString(table.RawGetString(name)) }
	return health{field("status"), field("message")}, nil
}

func toLua(vm *lua.LState, value any) lua.LValue {
	switch value := value.(type) {
	case bool:
		return lua.LBool(value)
	case int64:
		return lua.LNumber(value)
	case float64:
		return lua.LNumber(value)
	case string:
		return lua.LString(value)
	case []any:
		list := vm.NewTable()
		for _, item := range value {
			list.Append(toLua(vm, item))
		}
		return list
	case map[string]any:
		fields := vm.NewTable()
		for name, item := range value {
			fields.RawSetString(name, toLua(vm, item))
		}
		return fields
	}
	return lua.LNil
}
