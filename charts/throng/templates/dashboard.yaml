{{- if .Values.dashboard.enabled }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: throng-dashboard
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "throng.labels" . | fromYaml | merge (.Values.dashboard.labels | default dict | deepCopy) | toYaml | nindent 4 }}
data:
  {{- (.Files.Glob "dashboards/*.json").AsConfig | nindent 2 }}
{{- end }}
