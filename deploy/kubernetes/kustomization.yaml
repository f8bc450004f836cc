# Needs the image in a registry of yours and the secret flowmon-tokens. See docs/deployment.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: flowmon
resources:
  - collector.yaml
  - agent.yaml
images:
  - name: flowmon
    newName: registry.example.com/flowmon
    newTag: 0.2.0
