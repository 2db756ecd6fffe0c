<qgis version="3.22" styleCategories="Symbology">
<pipe>
<rasterrenderer type="singlebandpseudocolor" band="1" opacity="1" alphaBand="-1" nodataColor="" classificationMin="0.1096478196143185" classificationMax="1.096478196143185">
<rastershader>
<colorrampshader colorRampType="INTERPOLATED" classificationMode="2" clip="0" minimumValue="0.1096478196143185" maximumValue="1.096478196143185">
<item value="0.1096478196143185" color="#000000" alpha="255" label="-9.6 dB"/>
<item value="0.14621771744567183" color="#09200e" alpha="255" label="-8.3 dB"/>
<item value="0.19498445997580455" color="#133f1b" alpha="255" label="-7.1 dB"/>
<item value="0.2600159563165272" color="#1c5f29" alpha="255" label="-5.8 dB"/>
<item value="0.34673685045253166" color="#267e36" alpha="255" label="-4.6 dB"/>
<item value="0.46238102139926035" color="#2f9e44" alpha="255" label="-3.3 dB"/>
<item value="0.6165950018614822" color="#6ab979" alpha="255" label="-2.1 dB"/>
<item value="0.8222426499470712" color="#a5d5ae" alpha="255" label="-0.8 dB"/>
<item value="1.096478196143185" color="#e0f0e3" alpha="255" label="0.4 dB"/>
<rampLegendSettings useContinuousLegend="0"/>
</colorrampshader>
</rastershader>
</rasterrenderer>
</pipe>
<blendMode>0</blendMode>
</qgis>
